{{ name }}.so: emulator.cpp NN/{{ top }}.cpp $(wildcard NN/*.h NN/weights/*.h)
	$(CXX) $(CXXFLAGS) $(INCLUDES) -shared $(filter %.cpp,$^) $(LD_FLAGS) -o $@

.PHONY: clean
clean:
	rm -f {{ name }}.so
