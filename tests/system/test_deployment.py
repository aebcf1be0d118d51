"""The deployment page, command for command, on two unprivileged machines."""
import machines


class Deployment(machines.UnprivilegedMachinesTest):
    def test_page_leads_from_init_to_a_key_collected_by_curl(self):
        self.follow_the_page()
        self.assertEqual(self.bob.status()["blocks"]["ok"], 1)
        shared = self.alice.run("cd /etc/qkdrecon/lab/alice; find . -name '*.key' -perm -g=r | sort")
        self.assertEqual(shared.split(), ["./kme.key", "./link.key"])

        # As a daemon leaves them that root started before the service ever ran.
        modes = self.alice.run("cd /var/spool/qkdrecon/lab; chmod 00700 . alice alice/inbox; "
                               "$(find /usr/local -name prepare-node) lab alice; stat -c %a . alice alice/inbox")
        self.assertEqual(modes.split(), ["755", "755", "3770"])

        # A folder from plain `init` is turned away with the remedy, and keeps its pool.
        self.alice.run("qkdrecon init /etc/qkdrecon/plain --security bb84")
        refusal = self.alice.run("systemctl enable --now qkdrecon-alice@plain", status=2)
        self.assertIn('state = "/var/lib/qkdrecon/plain/alice/state"', refusal)
        self.alice.run("test -s /etc/qkdrecon/plain/alice/auth.pool")
