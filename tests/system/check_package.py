"""make check-package: the Debian package, built from a clone and run under a real systemd."""
import os
import shutil
import tempfile
import unittest
from pathlib import Path

import machines
from installed import output_of
from link import wait_for

SPOOL = "/var/spool/qkdrecon/lab"
PACKAGE = Path(os.environ["QKDRECON_DEB"]).resolve()


class Package(unittest.TestCase):
    def test_lintian_finds_nothing(self):
        output_of("lintian", "--fail-on", "error,warning", PACKAGE, timeout=600)

    def test_programs_of_the_clone_make_equal_keys_elsewhere(self):
        with tempfile.TemporaryDirectory() as folder:
            output_of("dpkg-deb", "--extract", PACKAGE, folder)
            output_of("sh", "-ec", "qkdrecon generate --qber 0.02 --symbols 100000 a b; "
                      "qkdrecon pair a b --out keys --security bb84; "
                      "test -s keys/alice.key; cmp keys/alice.key keys/bob.key",
                      cwd=folder, env={"PATH": f"{folder}/usr/bin:/usr/bin:/bin"})


def unit(machine):
    return f"qkdrecon-{machine.name}@lab"


def show(machine, name):
    return machine.run(f"systemctl show --value -p {name} {unit(machine)}").strip()


def journal(machine, options=""):
    return machine.run(f"journalctl --sync; journalctl -o cat -u {unit(machine)} {options}")


def in_folder(machine, script, **options):
    return machine.run(f"cd /etc/qkdrecon/lab/{machine.name}; {script}", **options)


def as_member(group, script):
    return f"setpriv --reuid nobody --regid nogroup --groups {group} sh -ec 'umask 007; {script}'"


class Service(machines.SystemdMachinesTest):
    def on_both(self, script):
        for machine in self.machines.values():
            in_folder(machine, script.replace("UNIT", unit(machine)).replace("ROLE", machine.name))

    def wait(self, machine, condition):
        wait_for(condition, lambda: journal(machine))

    def wait_for_link(self):
        for machine in self.machines.values():
            self.wait(machine, lambda: machine.status()["link_up"])

    def test_life_of_a_link(self):
        for machine in self.machines.values():
            shutil.copy(PACKAGE, machine.home / "qkdrecon_test.deb")
        self.follow_the_page()
        self.runs_confined()
        self.reload_admits_a_consumer()
        self.reload_presents_a_new_certificate()
        self.bad_configuration_fails_a_reload_and_is_not_restarted()
        self.watchdog_restarts_a_hung_daemon()
        self.upgrade_restarts_and_keeps_key()
        self.peer_is_found_by_name()
        self.reset_and_new_pool()
        self.device_and_kms_work_as_other_users()
        self.removal_stops_the_daemons()

    def runs_confined(self):
        self.wait(self.alice, lambda: show(self.alice, "StatusText").startswith("link up"))
        process = self.alice.run(f"cat /proc/{show(self.alice, 'MainPID')}/status")
        self.assertRegex(process, r"Uid:\t[1-9]")
        self.assertIn("Seccomp:\t2", process)
        self.assertIn("block 1:", journal(self.alice, "-p info..info"))
        self.assertIn("link up", journal(self.alice, "-p notice..notice"))
        self.assertEqual(in_folder(self.alice, "runuser -u qkdrecon -- find . -name '*.key' -readable"
                                   " -o -writable | sort").split(), ["./kme.key", "./link.key"])
        in_folder(self.alice, "qkdrecon-alice -c qkdrecon.conf --check-config")

    def reload_admits_a_consumer(self):
        in_folder(self.alice, "qkdrecon consumer add vpn-a --partner vpn-b -c qkdrecon.conf")
        in_folder(self.bob, "qkdrecon consumer add vpn-b --partner vpn-a -c qkdrecon.conf; "
                  "qkdrecon consumer add box --partner vpn-b --psk -c qkdrecon.conf")
        self.on_both("systemctl reload UNIT")
        for machine in self.machines.values():
            self.wait(machine, lambda: "reloaded credentials" in journal(machine))
        drawn = in_folder(self.alice, "qkdrecon key get --as vpn-a -c qkdrecon.conf")
        self.assertEqual(drawn, in_folder(self.bob, f"qkdrecon key collect {drawn.split()[0]} "
                                          "--as vpn-b --partner vpn-a -c qkdrecon.conf"))

    def reload_presents_a_new_certificate(self):
        self.alice.run("qkdrecon init other --security bb84 --alice-host 192.0.2.1")
        ask = ("curl -fs --cacert ~/other/alice/ca.crt --cert sae.crt --key sae.key "
               "https://192.0.2.1:7441/api/v1/keys/sae-bob/status")
        in_folder(self.alice, ask, status=60)
        in_folder(self.alice, f"mv ~/other/alice/kme.* .; systemctl reload {unit(self.alice)}")
        self.wait(self.alice, lambda: "key_count" in in_folder(self.alice, ask, status=None))
        self.assertEqual(journal(self.alice).count("link up with"), 1)

    def bad_configuration_fails_a_reload_and_is_not_restarted(self):
        in_folder(self.bob, "echo 'thraeds = 1;' >>qkdrecon.conf")
        self.bob.run(f"systemctl reload {unit(self.bob)}", status=1)
        self.assertTrue(self.bob.status()["link_up"])
        self.assertIn("thraeds", journal(self.bob, "-p err"))
        self.bob.run(f"systemctl restart {unit(self.bob)}", status=1)
        self.assertEqual(show(self.bob, "SubState"), "failed")
        in_folder(self.bob, "sed -i /thraeds/d qkdrecon.conf")

    def watchdog_restarts_a_hung_daemon(self):
        self.bob.run(f"mkdir /run/systemd/system/{unit(self.bob)}.service.d; "
                     "printf '[Service]\\nWatchdogSec=2\\nRestartSec=0\\nTimeoutAbortSec=1\\n' "
                     f">/run/systemd/system/{unit(self.bob)}.service.d/short.conf; "
                     f"systemctl daemon-reload; systemctl start {unit(self.bob)}; sleep 3")
        self.assertEqual(show(self.bob, "NRestarts"), "0")
        self.bob.run(f"kill -STOP {show(self.bob, 'MainPID')}")
        self.wait(self.bob, lambda: show(self.bob, "NRestarts") == "1")
        self.assertIn("Watchdog timeout", journal(self.bob))
        self.bob.run("rm -r /run/systemd/system/qkdrecon*; systemctl daemon-reload")
        self.wait_for_link()

    def upgrade_restarts_and_keeps_key(self):
        process, key = show(self.alice, "MainPID"), self.alice.status()["key_bits_available"]
        self.assertGreater(key, 0)
        self.alice.run("dpkg -i qkdrecon_*.deb")
        self.assertNotEqual(show(self.alice, "MainPID"), process)
        self.wait_for_link()
        self.assertEqual(self.alice.status()["key_bits_available"], key)

    def peer_is_found_by_name(self):
        in_folder(self.alice, "echo '192.0.2.2 bob.test' >>/etc/hosts; "
                  "sed -i 's/host = .192.0.2.2./host = \"bob.test\"/' qkdrecon.conf; "
                  f"systemctl restart {unit(self.alice)}")
        self.wait_for_link()
        self.assertIn("connecting to bob.test", journal(self.alice))

    def reset_and_new_pool(self):
        self.on_both("systemctl stop UNIT; qkdrecon audit -c qkdrecon.conf; "
                     "qkdrecon reset -c qkdrecon.conf --erase-keys")
        in_folder(self.alice, "qkdrecon auth-pool auth.pool; scp auth.pool 192.0.2.2:")
        in_folder(self.bob, "mv ~/auth.pool .")
        self.on_both("systemctl start UNIT")
        self.wait_for_link()
        self.assertEqual(self.alice.status()["key_bits_available"], 0)

    def device_and_kms_work_as_other_users(self):
        self.on_both(f"""echo 'export = {{ folder = "export"; }}; idle_seconds = 0;
                     input_socket = "{SPOOL}/ROLE/socket/input"; metrics = {{ port = 9740; }};
                     ' >>qkdrecon.conf; systemctl restart UNIT""")
        self.alice.run("qkdrecon generate --qber 0.02 --symbols 100000 --seed 77 alice.txt bob.txt; "
                       "scp bob.txt 192.0.2.2:")
        taken = []
        for name, machine in self.machines.items():
            machine.run(as_member("qkdrecon-device", f"cd {SPOOL}/{name}; cat >inbox/.part; "
                                  "mv inbox/.part inbox/second; test -w socket/input; "
                                  "test ! -r export") + f" <{name}.txt")
        for name, machine in self.machines.items():
            self.wait(machine, lambda: machine.run(f"ls {SPOOL}/{name}/export"))
            taken.append(machine.run(as_member("qkdrecon-kms", f"cd {SPOOL}/{name}/export; "
                                               "sha256sum *.key; rm *.key; test ! -r ../inbox")))
        self.assertEqual(taken[0], taken[1])
        self.assertIn("qkdrecon_link_up 1", self.bob.run("curl -fsS 127.0.0.1:9740/metrics"))

    def removal_stops_the_daemons(self):
        for name, machine in self.machines.items():
            machine.run("apt-get purge -y qkdrecon")
            self.assertEqual(show(machine, "MainPID"), "0")
            self.assertEqual(machine.run("find /usr/bin /lib/systemd /etc/systemd -name 'qkd*'"), "")
            machine.run(f"test -s /var/lib/qkdrecon/lab/{name}/state/store.db")
