from caprelay.cli.main import main

main()
