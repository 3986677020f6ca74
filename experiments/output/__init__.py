"""Where results go, and how their tables and figures are written."""
