"""What users call on a problem. All input is checked here, before the author's code sees it."""
