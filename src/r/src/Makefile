.PHONY: all clean

all:
	sh ../tools/compile.sh

clean:
	rm -f *.so
