"""Private: tables, plots and pages."""
