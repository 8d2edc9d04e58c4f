"""The live front panel: a small web server and the page that it serves."""
