from jaxwdn._cli import main

main()
