"""The two circuit boards, in SKiDL. `make hardware` checks them and writes their files."""
