"""Private: from a network of sites and users to one instance a cell."""
