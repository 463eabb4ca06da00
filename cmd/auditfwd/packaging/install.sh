#!/bin/sh
# The work of "make install", which sets DESTDIR, PREFIX and SYSCONFDIR. BINARY is installed;
# bin/auditfwd, which is for this machine even when BINARY is not, writes the generated files.
set -eu
umask 022
here=$(dirname "$0")
root=$DESTDIR$PREFIX

# put MODE FILE installs standard input.
put() {
	mkdir -p "$(dirname "$2")"
	cat >"$2"
	chmod "$1" "$2"
}

# configure FILE installs standard input, unless that would undo an operator's changes.
configure() {
	if [ -e "$1" ]; then echo "kept $1"; else put 640 "$1"; fi
}

# relocate FILE prints a file that is written for /usr and /etc, with this install's paths.
relocate() {
	sed -e "s|/usr/bin/auditfwd|$PREFIX/bin/auditfwd|" -e "s|/etc/auditfwd/|$SYSCONFDIR/auditfwd/|" "$1"
}

install -D -m 755 "$BINARY" "$root/bin/auditfwd"
relocate "$here/auditfwd.service" | put 644 "$root/lib/systemd/system/auditfwd.service"

relocate config/example.toml | configure "$DESTDIR$SYSCONFDIR/auditfwd/auditfwd.toml"
relocate "$here/auditd-plugin.toml" | configure "$DESTDIR$SYSCONFDIR/auditfwd/auditd-plugin.toml"
(umask 027 && mkdir -p "$DESTDIR$SYSCONFDIR/audit/plugins.d")
relocate "$here/auditd-plugin.conf" | configure "$DESTDIR$SYSCONFDIR/audit/plugins.d/auditfwd.conf"

bin/auditfwd manual "$root/share/man/man1"
bin/auditfwd completion bash | put 644 "$root/share/bash-completion/completions/auditfwd"
bin/auditfwd completion zsh | put 644 "$root/share/zsh/site-functions/_auditfwd"
bin/auditfwd completion fish | put 644 "$root/share/fish/vendor_completions.d/auditfwd.fish"

# The manual and the manifests keep their places, so the links between them still work.
find -L README.md docs "$here"/*.yaml "$here/chart" -type f ! -name nfpm.yaml | while read -r file; do
	put 644 "$root/share/doc/auditfwd/$file" <"$file"
done
echo "installed $root/bin/auditfwd"
