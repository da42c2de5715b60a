from isacnet._cli import main

main()
