"""What a territory's deliveries show of its reporting, before any model is fitted."""
