senders:
  sdk:
    video: 720p50
    source: {type: command, argv: [mxl-gst-testsrc, -d, "{domain}", -v, "{flow_def}"]}
