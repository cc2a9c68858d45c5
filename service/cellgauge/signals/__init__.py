"""The one signal map: which of a source's named readings is which quantity, in what unit."""
