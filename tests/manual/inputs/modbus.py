from support.manual_files import append
from support.waiting import free_port

RELAY_PORT = free_port()
REPLACE = {"-p 1502": f"-p {RELAY_PORT}", "relay.example": "127.0.0.1"}


def prepare():
    append("bank.toml", f'[modbus]\nlisten = "127.0.0.1:{RELAY_PORT}"')
