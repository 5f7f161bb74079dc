# The toolbox, with the manual pages and completions of both programs.
name: pppq
version: ${PACKAGE_VERSION}
version_schema: none
release: 1
arch: ${PACKAGE_ARCH}
section: net
maintainer: The pppq authors
license: MIT
description: Tools for PPP links and the serial lines under them
umask: 0o022
contents:
  - { src: stage/pppq, dst: /usr/bin/pppq }
  - { src: stage/man/*.1.gz, dst: /usr/share/man/man1/ }
  - { src: stage/man/*.8.gz, dst: /usr/share/man/man8/ }
  - { src: stage/completions/pppq.bash, dst: /usr/share/bash-completion/completions/pppq }
  - { src: stage/completions/pppqd.bash, dst: /usr/share/bash-completion/completions/pppqd }
  - { src: stage/completions/*.fish, dst: /usr/share/fish/vendor_completions.d/ }
  - { src: stage/completions/pppq.zsh, dst: /usr/share/zsh/site-functions/_pppq }
  - { src: stage/completions/pppqd.zsh, dst: /usr/share/zsh/site-functions/_pppqd }
  - { src: stage/LICENSE, dst: /usr/share/pppq/LICENSE }
  - { src: stage/NOTICES, dst: /usr/share/pppq/NOTICES }
