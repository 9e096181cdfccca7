from emdr20d.cli import main

main()
