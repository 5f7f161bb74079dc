# The .deb and the .rpm. packaging/build stages the files and sets the variables.
name: pppq
version: ${PACKAGE_VERSION}
version_schema: none
release: 1
arch: ${PACKAGE_ARCH}
section: net
priority: optional
maintainer: The pppq authors
license: MIT
description: |-
  PPP daemon that knows how good its line is, and its toolbox
  pppqd reads pppd's configuration, measures loss in each direction, and leaves
  a bad line until it has mended. pppq shows every link live, and tells what is
  wrong with a line. They install beside the ppp package.
umask: 0o022
rpm:
  buildhost: localhost
scripts:
  postinstall: packaging/packages/reload-units
  preremove: packaging/packages/before-remove
  postremove: packaging/packages/reload-units
contents:
  - { src: stage/pppqd, dst: /usr/sbin/pppqd }
  - { src: stage/pppq, dst: /usr/bin/pppq }
  - { src: stage/packaging/pppq-takeover, dst: /usr/sbin/pppq-takeover }
  - { src: stage/packaging/systemd/*.service, dst: /usr/lib/systemd/system/ }
  - { src: stage/man/*.1.gz, dst: /usr/share/man/man1/ }
  - { src: stage/man/*.8.gz, dst: /usr/share/man/man8/ }
  - { src: stage/completions/pppq.bash, dst: /usr/share/bash-completion/completions/pppq }
  - { src: stage/completions/pppqd.bash, dst: /usr/share/bash-completion/completions/pppqd }
  - { src: stage/completions/*.fish, dst: /usr/share/fish/vendor_completions.d/ }
  - { src: stage/completions/pppq.zsh, dst: /usr/share/zsh/vendor-completions/_pppq, packager: deb }
  - { src: stage/completions/pppqd.zsh, dst: /usr/share/zsh/vendor-completions/_pppqd, packager: deb }
  - { src: stage/completions/pppq.zsh, dst: /usr/share/zsh/site-functions/_pppq, packager: rpm }
  - { src: stage/completions/pppqd.zsh, dst: /usr/share/zsh/site-functions/_pppqd, packager: rpm }
  - { src: stage/docs, dst: /usr/share/doc/pppq, type: tree }
  - { src: stage/packaging/prometheus/alerts.yml, dst: /usr/share/pppq/alerts.yml }
  - { dst: /usr/share/pppq, type: dir }
  - { dst: /var/lib/pppq, type: dir }
  - { src: stage/LICENSE, dst: /usr/share/doc/pppq/copyright, packager: deb }
  # Not under /usr/share/doc, which small systems leave out.
  - { src: stage/NOTICES, dst: /usr/share/pppq/NOTICES }
  - { src: stage/LICENSE, dst: /usr/share/pppq/LICENSE }
