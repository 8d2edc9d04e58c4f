from caprelay.core.memory import Owner

class Dft(Owner):
    rotor: complex
