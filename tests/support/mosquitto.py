"""A real MQTT broker on loopback, which a test can stop and start."""

import getpass
import socket
import subprocess

from tests.support.programs import free_port, require_program, wait_until


class Mosquitto:
    """With `persistent`, sessions and retained messages outlive a stop. `options` are lines of its configuration."""

    def __init__(self, folder, *options, persistent=False, users=None):
        self._program = require_program("mosquitto", ["/usr/sbin", "/usr/local/sbin"])
        self.port, self._configuration, self._log = (
            free_port(),
            folder / "mosquitto.conf",
            folder / "mosquitto.log",
        )
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            "set_tcp_nodelay true",
            *options,
        ]
        lines.append(f"allow_anonymous {str(not users).lower()}")
        if persistent:
            lines += ["persistence true", f"persistence_location {folder}/"]
        if users:
            passwords = folder / "passwords"
            passwords.write_text("".join(f"{user}:{password}\n" for user, password in users.items()))
            subprocess.run([require_program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        self._configuration.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self._log.open("a") as log:
            self._process = subprocess.Popen([self._program, "-c", self._configuration], stderr=log)
        wait_until(self._answers, "the broker")

    def stop(self):
        self._process.terminate()
        self._process.wait(60)

    def _answers(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
