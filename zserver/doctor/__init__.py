"""The check-up of this computer, and its report."""
