from symorb.cli import main

main()
