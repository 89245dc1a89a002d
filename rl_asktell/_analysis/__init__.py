"""What users see of a run: its status, its plots and its report. Python and the shell share them."""
