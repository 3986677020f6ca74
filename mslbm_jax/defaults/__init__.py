"""All policy: what is chosen from the views when the caller gives nothing."""
