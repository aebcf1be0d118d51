"""make install, and the manual pages, completion and examples that it installs."""
import os
import re
import shutil

from installed import ROLES, install, installed, needs, output_of
from tool import BIN, ROOT, ScratchTest, qkdrecon


def every_help(*command):
    """The --help of each command that has no subcommands, by its words."""
    text = output_of(BIN / command[0], *command[1:], "--help")
    if (listed := re.search(r"\nCommands:\n(.*?)\n\n", text, re.S)) is None:
        return {command: text}
    return {words: text for line in listed[1].splitlines()
            for words, text in every_help(*command, line.split()[0]).items()}


def all_commands():
    return every_help("qkdrecon") | every_help("qkdrecon-alice") | every_help("qkdrecon-bob")


def options_in(text):
    return re.findall(r"^  (?:-\w, )?(--[\w-]+)", text.split("\nOptions:\n")[1], re.M)


def settings_read():
    """The names that the daemons' source asks a configuration for."""
    paths = [*ROOT.glob("node/**/*.c"), *ROOT.glob("common/**/*.c")]
    pattern = r'\b(?:settings_\w+|required_path|read_levels|read_id|read_bits)\([^"();]+,\s*"(\w+)"'
    pattern += r'|\[DELIVERY_\w+\] = "(\w+)"'
    return {"".join(name) for path in paths for name in re.findall(pattern, path.read_text())}


class Install(ScratchTest):
    def test_installed_programs_make_a_key_and_uninstall_leaves_no_file(self):
        settings = (f"DESTDIR={self.dir}/a stage", "PREFIX=/opt/qkd")
        install(*settings)
        prefix = self.dir / "a stage/opt/qkd"
        unit = (prefix / "lib/systemd/system/qkdrecon-bob@.service").read_text()
        self.assertIn("\nExecStart=/opt/qkd/bin/qkdrecon-bob ", unit)
        self.assertNotRegex(unit, "@[A-Z]+@")
        output_of("sh", "-ec", "qkdrecon generate --qber 0.02 --symbols 50000 a b; "
                  "qkdrecon pair a b --out . --security bb84; test -s bob.key; cmp *.key",
                  cwd=self.dir, env={"PATH": f"{prefix}/bin:/usr/bin:/bin"})
        install(*settings, target="uninstall")
        self.assertEqual(output_of("find", prefix, "!", "-type", "d"), "")

    def test_package_has_the_version_of_the_programs(self):
        name, version = qkdrecon("--version").stdout.split()
        self.assertEqual((ROOT / "debian/changelog").read_text().split()[:2], [name, f"({version})"])

    def test_service_name_must_be_plain(self):
        for name in ("", "..", "a/b", 'a"b', "x" * 65):
            done = qkdrecon("init", self.dir / "link", "--security", "bb84", "--service", name, status=2)
            self.assertIn("--service takes", done.stderr)
        self.assertEqual(list(self.dir.iterdir()), [])


@needs("groff", "groff-base")
class Manuals(ScratchTest):
    def render(self, page):
        path = installed() / f"share/man/man{page[-1]}/{page}"
        self.assertEqual(output_of("groff", "-man", "-Tutf8", "-ww", "-z", path), "")
        text = output_of("groff", "-man", "-Tascii", "-rLL=2000n", "-P-cbou", path)
        self.assertNotRegex(text, r"`|\]\(|\|---|@(include \w+\.md|help|commands)")
        return " ".join(text.split())

    def test_every_line_of_every_help_is_there(self):
        pages = {f"qkdrecon-{role}": self.render(f"qkdrecon-{role}.8") for role in ROLES}
        pages["qkdrecon"] = self.render("qkdrecon.1")
        commands = all_commands()
        self.assertIn(("qkdrecon", "code", "build"), commands)
        for words, text in commands.items():
            for line in text.replace("Usage: ", "").replace("`", "").splitlines():
                if line != "Options:" and "-h, --help" not in line:
                    self.assertTrue(" ".join(line.split()) in pages[words[0]], f"{words}: {line}")

    def test_every_setting_is_described(self):
        self.render("qkdrecon.conf.5")
        source = (installed() / "share/man/man5/qkdrecon.conf.5").read_text()
        named = set(re.findall(r"\w+", " ".join(re.findall(r"\\fB(.*?)\\fR", source))))
        self.assertIn("far_kme_id", settings_read())
        self.assertEqual(settings_read() - named, set())


class Examples(ScratchTest):
    def test_they_are_valid_as_they_stand_and_with_every_setting_on(self):
        qkdrecon("init", self.dir, "--security", "bb84")
        for role in ROLES:
            example = self.dir / role / "example.conf"
            shutil.copy(ROOT / f"conf/{role}.conf", example)
            output_of(BIN / f"qkdrecon-{role}", "-c", example, "--check-config")
            for path in (example, self.dir / role / "qkdrecon.conf"):
                text = re.sub(r"^( *)#(?=[a-z}]|    | metrics =)", r"\1", path.read_text(), flags=re.M)
                self.assertRegex(text, r"\n ?metrics =")
                path.write_text(text)
                output_of(BIN / f"qkdrecon-{role}", "-c", path, "--check-config")

    def test_they_show_every_setting(self):
        text = "".join(path.read_text() for path in ROOT.glob("conf/*.conf"))
        self.assertEqual(set(re.findall(r"(\w+) = ", text)), settings_read())


class Completion(ScratchTest):
    def complete(self, *words):
        script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _qkdrecon; '
                  'printf "%s\\n" "${COMPREPLY[@]}"')
        return output_of("bash", "-c", script,
                         installed() / "share/bash-completion/completions" / words[0], *words,
                         cwd=self.dir, env={"PATH": f"{BIN}:{os.defpath}"}).strip().splitlines()

    def test_every_command_and_option(self):
        for words, text in all_commands().items():
            self.assertEqual(self.complete(*words, "--"), options_in(text))
            if len(words) > 1:
                self.assertIn(words[-1], self.complete(*words[:-1], words[-1][:2]))

    def test_values(self):
        (self.dir / "a file").touch()
        (self.dir / "a folder").mkdir()
        pair = ("qkdrecon", "pair")
        self.assertEqual(self.complete(*pair, "--security", ""),
                         ["sampling", "bb84", "external", "decoy-bb84"])
        self.assertEqual(self.complete(*pair, "--effort", "=", "b"), ["balanced"])
        self.assertEqual(self.complete(*pair, "--format", "pa"), ["packed-msb", "packed-lsb"])
        self.assertEqual(self.complete(*pair, "--code", "C"), ["C1", "C2", "C3"])
        self.assertEqual(self.complete(*pair, "--threads", ""), [])
        self.assertEqual(self.complete(*pair, "--out", "a"), ["a folder"])
        self.assertEqual(self.complete(*pair, "--json", "a fi"), ["a file"])
        self.assertEqual(self.complete("qkdrecon-bob", "-c", "a fi"), ["a file"])
        self.assertEqual(self.complete("qkdrecon", "nonsense", ""), [])
