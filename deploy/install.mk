# make install    into PREFIX, below DESTDIR if that is set; an existing freshet.yaml is kept
# make packages   the two Debian packages, in build/packages/

PREFIX     ?= /usr/local
SYSCONFDIR ?= /etc
MODULEDIR  ?= $(PREFIX)/lib/nginx/modules
UNITDIR    ?= $(PREFIX)/lib/systemd/system

ROOT     = $(DESTDIR)$(PREFIX)
MANUAL   = README.md config/freshet.yaml $(shell find docs deploy/examples -type f)
SETTINGS = $(DESTDIR)$(SYSCONFDIR)/freshet/freshet.yaml

.PHONY: install uninstall packages

$(BUILD)/freshet.1: $(BUILD)/freshet deploy/system/make-man-page
	deploy/system/make-man-page $< > $@.new && mv $@.new $@

install: all $(BUILD)/freshet.1
	install -D $(BUILD)/freshet "$(ROOT)/bin/freshet"
	install -D -m 644 -t "$(DESTDIR)$(MODULEDIR)" $(BUILD)/ngx_http_freshet_module.so
	install -D -m 644 -t "$(ROOT)/share/man/man1" $(BUILD)/freshet.1
	install -D -m 644 deploy/system/completion.bash "$(ROOT)/share/bash-completion/completions/freshet"
	install -D -m 644 deploy/system/freshet.sysusers "$(ROOT)/lib/sysusers.d/freshet.conf"
	sed 's,/usr/bin/,$(PREFIX)/bin/,; s,/etc/,$(SYSCONFDIR)/,' deploy/system/freshet.service | \
	    install -D -m 644 /dev/stdin "$(DESTDIR)$(UNITDIR)/freshet.service"
	for file in $(MANUAL); do \
	    install -D -m 644 $$file "$(ROOT)/share/doc/freshet/$${file#deploy/}" || exit; done
	[ -e "$(SETTINGS)" ] || install -D -m 644 config/freshet.yaml "$(SETTINGS)"

uninstall:
	rm -f "$(ROOT)/bin/freshet" "$(DESTDIR)$(MODULEDIR)/ngx_http_freshet_module.so" \
	    "$(ROOT)/share/man/man1/freshet.1" "$(ROOT)/share/bash-completion/completions/freshet" \
	    "$(ROOT)/lib/sysusers.d/freshet.conf" "$(DESTDIR)$(UNITDIR)/freshet.service"
	rm -rf "$(ROOT)/share/doc/freshet"

# In a copy, because Debian's tools want debian/ at the top and write beside the tree.
packages:
	rm -rf $(BUILD)/packages && mkdir -p $(BUILD)/packages/source
	cp -r $(filter-out $(BUILD) build,$(wildcard *)) deploy/debian $(BUILD)/packages/source
	cd $(BUILD)/packages/source && MAKEFLAGS= dpkg-buildpackage --build=binary --no-sign
	rm -rf $(BUILD)/packages/source
