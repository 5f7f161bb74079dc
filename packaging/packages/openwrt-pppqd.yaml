# The daemon alone, as few routers have room for the toolbox.
name: pppqd
version: ${PACKAGE_VERSION}
version_schema: none
release: 1
arch: ${PACKAGE_ARCH}
section: net
maintainer: The pppq authors
license: MIT
description: PPP daemon that reads pppd's configuration and knows how good its line is
depends: [kmod-tun]
umask: 0o022
scripts:
  preremove: packaging/packages/before-remove
contents:
  - { src: stage/pppqd, dst: /usr/sbin/pppqd }
  - { src: stage/packaging/pppq-takeover, dst: /usr/sbin/pppq-takeover }
  - { src: stage/packaging/openwrt/pppqd.init, dst: /etc/init.d/pppqd }
  - { src: stage/packaging/openwrt/pppqd.config, dst: /etc/config/pppqd, type: config|noreplace }
  - { src: stage/packaging/openwrt/netifd-proto, dst: /lib/netifd/proto/pppq.sh }
  - { src: stage/packaging/openwrt/netifd-event, dst: /lib/netifd/pppq-event }
  - { src: stage/LICENSE, dst: /usr/share/pppqd/LICENSE }
  - { src: NOTICES.pppqd, dst: /usr/share/pppqd/NOTICES }
