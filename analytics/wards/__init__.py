"""What the hospital's history says of its wards: how stays vary, and how emergencies come. No I/O."""
