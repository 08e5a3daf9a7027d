"""What may be meant, and yet would make a wrong bill if it is not."""
