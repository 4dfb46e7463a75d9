"""The mail. audiences.py says who gets which mail, and delivery.py sends it."""
