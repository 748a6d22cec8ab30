"""The text of `cellwarden.help()`."""

TEXT = """\
status()     What is off, why, and what will release it
               cellwarden.status().do
readings()   The cells, the current, VM, the temperature and the ampere-hours
               cellwarden.readings().cells
events()     The last 32 trips, releases, starts and stalls
               cellwarden.events()[-1]
on_change()  Have a function called with each new event
               cellwarden.on_change(None)
changes()    The events from now on, for `async for` and `await`
               cellwarden.changes().take()
report()     Write the status as lines of JSON, for `monitor` and `live`
               cellwarden.report(None)
timing()     The worst tick time, and the late ticks
               cellwarden.timing().worst_us
configure()  Show the settings, or change some until the next reset
               cellwarden.configure(vdl="2.5V")
save()       Store the running settings
               cellwarden.save()
off()        Hold both FETs and the balancing off
               cellwarden.off()
on()         Hand the FETs back to the logic
               cellwarden.on()
inputs()     Make up inputs, on a board with nothing attached
               cellwarden.inputs(cell1=4.6, current=-2)
start()      Start protecting; boot.py has done this for you
               cellwarden.start()
help()       Show this list
               cellwarden.help()"""
