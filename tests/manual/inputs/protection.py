from support.manual_files import use_bank


def prepare():
    use_bank("every-element")
