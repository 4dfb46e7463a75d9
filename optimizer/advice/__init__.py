"""What is said about a schedule once it is made."""
