import subprocess

from support.mosquitto import Mosquitto, make_certificates, need
from support.scratch_root import CHECKOUT
from support.waiting import free_port


def test_the_broker_s_configuration_needs_tls_and_a_password(tmp_path):
    port, passwords = free_port(), make_certificates(tmp_path) / "passwords"
    passwords.touch(0o600)
    subprocess.run([need("mosquitto_passwd"), "-b", passwords, "relay", "secret"], check=True)
    text = (CHECKOUT / "deploy/mosquitto.conf").read_text().replace("listener 8883", f"listener {port} 127.0.0.1")
    lines = text.replace("/etc/mosquitto/certs", str(tmp_path)).replace("/etc/mosquitto", str(tmp_path)).splitlines()

    def publishes(*options):
        command = [need("mosquitto_pub"), "-h", "localhost", "-p", str(port), "-q", "1", "-t", "a", "-m", "b", *options]
        return subprocess.run(command, capture_output=True, timeout=60, check=False).returncode == 0

    tls, user = ("--cafile", tmp_path / "ca.crt"), ("-u", "relay", "-P", "secret")
    with Mosquitto(tmp_path, *lines):
        assert [publishes(*tls, *user), publishes(*tls), publishes(*user)] == [True, False, False]
