# Processes with several libEGLs, and with several threads.
SEVERAL = $(OUT)/several
host: $(addprefix $(SEVERAL)/,host system.so opener.so wheel.so double.so slow.so threads linking-host both.so)

$(SEVERAL)/host: several/host.c
	mkdir -p $(@D) && $(CC) $(FLAGS) -o $@ $< -ldl
$(SEVERAL)/threads: several/threads.c client/main.c client/support.c $(HEADERS) $(LINK_EGL)
	mkdir -p $(@D) && $(CC) $(FLAGS) -O2 -DLINKED -o $@ $(filter %.c,$^) $(LINK_EGL) -ldl -pthread
$(SEVERAL)/slow.so: several/slow.c
	$(RECIPE) $< -ldl
$(SEVERAL)/system.so: several/plugin.c
	$(RECIPE) $< -lEGL -lGLESv2 -pthread
$(SEVERAL)/opener.so: several/plugin.c
	$(RECIPE) $< -DOPENS -ldl -pthread

# What auditwheel does: the plugin gets copies of libglvnd under names of their own.
GLVND = GLdispatch.so.0 EGL.so.1 GLESv2.so.2
$(SEVERAL)/wheel.so: $(SEVERAL)/system.so several/rules.mk
	cp $< $@.part
	for name in $(GLVND); do cp -L "$$($(CC) -print-file-name=lib$$name)" $(@D)/libwheel$$name; done
	for name in $(GLVND); do patchelf --set-soname libwheel$$name $(@D)/libwheel$$name; done
	for file in $@.part $(@D)/libwheel*; do \
		patchelf $(foreach name,$(GLVND),--replace-needed lib$(name) libwheel$(name)) $$file && \
		patchelf --set-rpath '$$ORIGIN' $$file || exit; done
	patchelf --set-soname $(@F) $@.part && mv $@.part $@

# A plugin with a driver of its own, which is not libglvnd.
$(SEVERAL)/libprivate.so: $(OUT)/double-1.5/libEGL.so.1
	mkdir -p $(@D) && cp $< $@ && patchelf --set-soname $(@F) $@
$(SEVERAL)/double.so: several/plugin.c $(SEVERAL)/libprivate.so
	$(RECIPE) $^ -Wl,-rpath,'$$ORIGIN' -pthread

# Each needs the plugin with a driver of its own first, and the system's libEGL after it.
BOTH = -Wl,--no-as-needed,-rpath,'$$ORIGIN' $(SEVERAL)/double.so -lEGL -lGLESv2
$(SEVERAL)/linking-host: several/host.c $(SEVERAL)/double.so
	$(CC) $(FLAGS) -o $@ $< $(BOTH) -ldl
$(SEVERAL)/both.so: $(SEVERAL)/double.so
	$(RECIPE) $(BOTH) -xc /dev/null
