# Programs that work alone, and that a careless guest would break. src/plain/recipes.rs builds the libraries that
# they open on the double.
GUEST = $(OUT)/guest
GUEST_SOURCES = $(addprefix guest/,course.c locks.c closing.c confined.c leaving.c plugins.c) client/main.c client/support.c
GUEST_PROGRAM = mkdir -p $(@D) && $(CC) $(FLAGS) -rdynamic -o $@ $(filter %.c %.so.1,$^) -ldl -pthread
host: $(addprefix $(GUEST)/,dlopen linked patched asan tsan course.so waiting.so pointers.so osmesa.so musl)

$(GUEST)/dlopen: $(GUEST_SOURCES) guest/guest.h $(HEADERS)
	$(GUEST_PROGRAM)
$(GUEST)/linked: $(GUEST_SOURCES) guest/guest.h $(HEADERS) $(LINK_EGL)
	$(GUEST_PROGRAM) -DLINKED
# patchelf moves the tables of a program at a fixed address to a new segment, below its code.
$(GUEST)/patched: $(GUEST_SOURCES) guest/guest.h $(HEADERS) $(LINK_EGL)
	$(GUEST_PROGRAM) -DLINKED -no-pie && patchelf --set-rpath /nonexistent/and/long/enough/to/need/room $@
$(GUEST)/asan: $(GUEST_SOURCES) guest/guest.h $(HEADERS)
	$(GUEST_PROGRAM) -fsanitize=address
$(GUEST)/tsan: $(GUEST_SOURCES) guest/guest.h $(HEADERS)
	$(GUEST_PROGRAM) -fsanitize=thread

# -Bsymbolic keeps its own `egl` table apart from the program's.
$(GUEST)/course.so: guest/course.c client/main.c client/support.c guest/guest.h $(HEADERS) $(LINK_EGL)
	$(RECIPE) -DLINKED -Wl,-Bsymbolic $(filter %.c %.so.1,$^) -ldl
$(GUEST)/waiting.so: guest/libraries.c
	$(RECIPE) $< -DWAITING
$(GUEST)/osmesa.so: guest/libraries.c
	$(RECIPE) $< -DOSMESA
$(GUEST)/pointers.so: guest/libraries.c $(LINK_EGL)
	$(RECIPE) $^ -DPOINTERS -O2 -Wl,-z,relro,-z,now -ldl
$(GUEST)/musl: guest/musl.c
	mkdir -p $(@D) && musl-gcc -Wall -Werror -o $@ $<
