"""Binary offloading: branch and bound around any solver of the convex form."""
