# Read by "make package", which first runs "make install" into .cache/stage.
name: auditfwd
arch: ${ARCH}
platform: linux
version: ${PACKAGE_VERSION}
version_schema: none
release: "1"
section: admin
priority: optional
maintainer: The auditfwd project
description: |
  Audit event forwarder with a durable spool
  Collects Linux and Kubernetes audit events, stores them on disk and delivers
  them to any number of destinations, however long those are away.
recommends: [ca-certificates]
umask: 0o022

# The spool's directory is not listed, so that no package manager ever removes it.
contents:
  - {src: .cache/stage/usr/bin/auditfwd, dst: /usr/bin/auditfwd}
  - {src: .cache/stage/usr/lib/systemd/system/*, dst: /usr/lib/systemd/system/}
  - {src: .cache/stage/usr/share/man/man1/*, dst: /usr/share/man/man1/}
  - {src: .cache/stage/usr/share/doc/auditfwd, dst: /usr/share/doc/auditfwd, type: tree}
  - {src: .cache/stage/NOTICES, dst: /usr/share/licenses/auditfwd/NOTICES, file_info: {mode: 0o644}}
  - {src: .cache/stage/usr/share/bash-completion/completions/*, dst: /usr/share/bash-completion/completions/}
  - {src: .cache/stage/usr/share/fish/vendor_completions.d/*, dst: /usr/share/fish/vendor_completions.d/}
  - {src: .cache/stage/usr/share/zsh/site-functions/*, dst: /usr/share/zsh/vendor-completions/, packager: deb}
  - {src: .cache/stage/usr/share/zsh/site-functions/*, dst: /usr/share/zsh/site-functions/, packager: rpm}
  - {dst: /etc/auditfwd, type: dir, file_info: {mode: 0o755}}
  - {src: .cache/stage/etc/auditfwd/*, dst: /etc/auditfwd/, type: config|noreplace}
  # dpkg keeps the mode of whichever package made a directory first, so these match auditd's.
  - {dst: /etc/audit, type: dir, file_info: {mode: 0o750}, packager: deb}
  - {dst: /etc/audit/plugins.d, type: dir, file_info: {mode: 0o750}, packager: deb}
  - {src: .cache/stage/etc/audit/plugins.d/*, dst: /etc/audit/plugins.d/, type: config|noreplace}

scripts:
  postinstall: cmd/auditfwd/packaging/postinstall.sh
  preremove: cmd/auditfwd/packaging/preremove.sh
  postremove: cmd/auditfwd/packaging/postremove.sh
