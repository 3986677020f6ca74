"""From named views to a `Result`."""
