"""From files, frames and graphs to named views."""
