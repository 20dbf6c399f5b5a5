# A program that does nothing, with 100 libraries. Each is a copy of zlib, which is a library of ordinary size.
CROWD = $(OUT)/crowd
host: $(CROWD)/program

$(CROWD)/program: crowd/rules.mk
	mkdir -p $(@D) && for n in $$(seq 100); do \
		cp -L "$$($(CC) -print-file-name=libz.so.1)" $(@D)/lib$$n.so && patchelf --set-soname lib$$n.so $(@D)/lib$$n.so || exit; done
	echo 'int main(void) { return 0; }' | $(CC) -xc - -xnone -Wl,--no-as-needed,-rpath,'$$ORIGIN' $(@D)/lib*.so -o $@
