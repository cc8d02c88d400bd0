"""What users see: pictures and progress bars."""
