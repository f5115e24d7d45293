"""Rules that apply to the files of only one vendor or exchange. The general readers contain none of them."""
