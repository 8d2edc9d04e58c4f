"""What release 0.1.0 promised. It wrote or accepted every stored file here, so none is ever edited or made again."""
