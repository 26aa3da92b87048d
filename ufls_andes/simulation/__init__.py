"""One run or many, in ANDES or in the compiled simulator."""
