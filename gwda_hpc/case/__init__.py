"""From a case file and its data to a checked problem. All bad input is refused here."""
