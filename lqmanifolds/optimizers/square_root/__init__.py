"""The methods of Darmwal and Rajawat, which move a square root of an SPD matrix."""
