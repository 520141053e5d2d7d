from gracekv_server._cli import main

main()
