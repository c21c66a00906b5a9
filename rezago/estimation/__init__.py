"""From the cases known on a day to 200 realizations of each territory's series."""
