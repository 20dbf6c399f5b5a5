# Builds the clients, doubles and interposers into $(OUT). The `portable` ones can be cross-built.
# src/plain.rs builds a few of them for `cargo test`, without make.

FLAGS = -std=gnu11 -D_GNU_SOURCE -DKHRONOS_HEADERS -O1 -g -Wall -Wextra -Werror -Wno-unused-parameter -fPIC $(CFLAGS)
SHARED = $(CC) $(FLAGS) -shared -Wl,--no-as-needed
DLSYM_VERSION ?= GLIBC_2.2.5
CLIENT = $(filter-out client/windows.c,$(wildcard client/*.c))
DOUBLE = double/display.c double/device.c double/error.c double/start.c double/surface.c
HEADERS = core.h egl.h client/client.h client/gles.h double/double.h Makefile
RECIPE = mkdir -p $(@D) && $(SHARED) -o $@ -Wl,-soname,$(@F)
# Clients link this, and get whichever libEGL.so.1 the test puts on the library path.
LINK_EGL = $(OUT)/recorder/libEGL.so.1

portable: $(addprefix $(OUT)/,linked dlopen plugin.so next.so handle.so hook.so recorder/libEGL.so.1 \
	double/libEGL.so.1 double-1.5/libEGL.so.1 mali/libEGL.so.1 vivante/libEGL.so)
host: portable $(addprefix $(OUT)/,windowed asan static lookup.so hider/libEGL.so.1 hider-1.4/libEGL.so.1 empty.so \
	bench courses throw watch broadcom/libbrcmGLESv2.so nvidia/libEGL_nvidia.so.0)

$(OUT)/linked: $(CLIENT) $(HEADERS) $(LINK_EGL)
	$(CC) $(FLAGS) -DLINKED -o $@ $(CLIENT) $(LINK_EGL) -ldl -pthread
$(OUT)/dlopen: $(CLIENT) $(HEADERS) $(LINK_EGL)
	$(CC) $(FLAGS) -o $@ $(CLIENT) -ldl -pthread
$(OUT)/windowed: $(CLIENT) client/windows.c $(HEADERS) $(LINK_EGL)
	$(CC) $(FLAGS) -DLINKED -o $@ $(CLIENT) client/windows.c $(LINK_EGL) -lX11 -lxcb -lwayland-client -lwayland-egl -ldl -pthread
$(OUT)/courses: courses.c client/main.c client/support.c client/windows.c $(HEADERS) $(LINK_EGL)
	$(CC) $(FLAGS) -o $@ $(filter %.c,$^) -lX11 -lxcb -lwayland-client -lwayland-egl -ldl -pthread
$(OUT)/throw: throw.cpp $(LINK_EGL)
	$(CXX) -O1 -g -Wall -Wextra -Werror -o $@ $^ -pthread
$(OUT)/watch: watch.c $(LINK_EGL)
	$(CC) $(FLAGS) -static -o $@ $<
$(OUT)/asan: $(CLIENT) $(HEADERS) $(LINK_EGL)
	$(CC) $(FLAGS) -fsanitize=address -o $@ $(CLIENT) -ldl -pthread
$(OUT)/bench: bench.c client/main.c client/support.c $(HEADERS) $(LINK_EGL)
	$(CC) $(FLAGS) -O2 -DLINKED -o $@ $(filter %.c,$^) $(LINK_EGL) -ldl -pthread
$(OUT)/static: $(LINK_EGL)
	echo 'int main(void) { return 0; }' | $(CC) -static -xc -o $@ -
$(OUT)/empty.so:
	$(RECIPE) -xc /dev/null

$(OUT)/recorder/libEGL.so.1: recorder.c $(HEADERS)
	$(RECIPE) $<
$(OUT)/hider-1.4/libEGL.so.1: VERSION = -DVERSION_1_4
$(OUT)/hider/libEGL.so.1 $(OUT)/hider-1.4/libEGL.so.1: hider.c $(HEADERS)
	$(RECIPE) $< $(VERSION) -Wl,-Bsymbolic -DREAL_LIBEGL='"$(realpath $(shell $(CC) -print-file-name=libEGL.so.1))"' -ldl
	ln -sf $(@F) $(@D)/libEGL.so
$(OUT)/plugin.so: plugin.c $(LINK_EGL)
	$(RECIPE) $< $(LINK_EGL) -ldl
$(OUT)/next.so: interposer.c
	$(RECIPE) $< -ldl
$(OUT)/handle.so: interposer.c
	$(RECIPE) $< -DBY_HANDLE -ldl
$(OUT)/lookup.so: interposer.c
	$(RECIPE) $< -DBY_PROC_ADDRESS
$(OUT)/hook.so: interposer.c
	$(RECIPE) $< -DHOOKS_DLSYM -DDLSYM_VERSION='"$(DLSYM_VERSION)"' -Wl,-Bsymbolic -ldl

# The double in its shapes. None is linked -Bsymbolic, so its calls to itself land in the shim.
# EGL 1.4, with a libgbm under a name of its own, as PowerVR has.
$(OUT)/double/libgbm.so.2: double/gbm.c $(HEADERS)
	$(RECIPE) $<
$(OUT)/double/libEGL.so.1: $(DOUBLE) $(OUT)/double/libgbm.so.2
	$(RECIPE) $^ -ldl -pthread
# With eglGetPlatformDisplay.
$(OUT)/double-1.5/libEGL.so.1: $(DOUBLE) double/gbm.c $(HEADERS)
	$(RECIPE) $(filter %.c,$^) -DVERSION_1_5 -ldl -pthread
# An empty stub in front of one library that has everything, as Rockchip ships Mali.
$(OUT)/mali/libmali.so.1: $(DOUBLE) double/gbm.c $(HEADERS)
	$(RECIPE) $(filter %.c,$^) -ldl -pthread
$(OUT)/mali/libEGL.so.1: $(OUT)/mali/libmali.so.1
	$(RECIPE) $< -xc /dev/null
# With no libEGL.so.1 at all, as Vivante 4.6.
$(OUT)/vivante/libEGL.so: $(DOUBLE) $(HEADERS)
	$(RECIPE) $(DOUBLE) -ldl -pthread
# Two libraries, of which EGL's loads only with the other, as Broadcom's.
$(OUT)/broadcom/libbrcmEGL.so: $(DOUBLE) $(HEADERS)
	$(RECIPE) $(DOUBLE) -DNEEDS_GLES_TWIN -ldl -pthread
$(OUT)/broadcom/libbrcmGLESv2.so: double/gles-twin.c $(OUT)/broadcom/libbrcmEGL.so
	$(RECIPE) $(filter-out Makefile,$^) -ldl
# A vendor for the real libglvnd, with its vendor file beside it. It exports only __egl_Main.
$(OUT)/nvidia/libEGL_nvidia.so.0: $(DOUBLE) double/vendor.c double/nvidia.c double/vendor.map double/10_nvidia.json $(HEADERS)
	$(RECIPE) $(filter %.c,$^) -DGLVND_VENDOR -Wl,--version-script=double/vendor.map -lxcb -lwayland-client -ldl -pthread
	cp double/10_nvidia.json $(@D)

.PHONY: portable host

-include */rules.mk
