"""Master control for vehicles that speak VDA 5050. Read `device` first, and then `decision`."""
