from support.manual_files import record_the_template

prepare = record_the_template
