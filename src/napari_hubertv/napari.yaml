name: napari-hubertv
display_name: HuberTV
visibility: public
categories: ["Image Processing", "IO", "Transformations", "Dataset"]
contributions:
  commands:
    - id: napari-hubertv.denoise
      title: Denoise
      python_name: napari_hubertv.widgets.panels.denoise:DenoiseWidget
    - id: napari-hubertv.smooth
      title: Smooth along axis
      python_name: napari_hubertv.widgets.panels.smooth:SmoothWidget
    - id: napari-hubertv.deconvolve
      title: Deconvolve
      python_name: napari_hubertv.widgets.panels.deconvolve:DeconvolveWidget
    - id: napari-hubertv.make_psf
      title: Make PSF
      python_name: napari_hubertv.widgets.panels.make_psf:MakePsfWidget
    - id: napari-hubertv.reconstruct_ct
      title: Reconstruct CT
      python_name: napari_hubertv.widgets.panels.ct:ReconstructCtWidget
    - id: napari-hubertv.inspect
      title: Inspect result
      python_name: napari_hubertv.widgets.panels.inspect:InspectWidget
    - id: napari-hubertv.write_ome_tiff
      title: Write OME-TIFF with the report
      python_name: napari_hubertv.io.images.ome_tiff:write_layer
    - id: napari-hubertv.write_channels
      title: Write layers as the channels of one OME-TIFF
      python_name: napari_hubertv.io.layer_writer:write_channels
    - id: napari-hubertv.read_hdf5
      title: Read a scan from an HDF5 file
      python_name: napari_hubertv.io.reader:reader_for
    - id: napari-hubertv.read_xtekct
      title: Read a Nikon CT scan
      python_name: napari_hubertv.io.reader:xtekct_reader_for
    - id: napari-hubertv.read_microscope
      title: Read a microscope's file
      python_name: napari_hubertv.io.reader:microscope_reader_for
    - id: napari-hubertv.reconstruct_mri
      title: Reconstruct MRI
      python_name: napari_hubertv.widgets.panels.mri:ReconstructMriWidget
    - id: napari-hubertv.reconstruct_dynamic
      title: Reconstruct dynamic series
      python_name: napari_hubertv.widgets.panels.dynamic:ReconstructDynamicWidget
    - id: napari-hubertv.read_cfl
      title: Read a BART file
      python_name: napari_hubertv.io.reader:cfl_reader_for
    - id: napari-hubertv.write_cfl
      title: Write a BART file
      python_name: napari_hubertv.io.mri.cfl:write_layer
    - id: napari-hubertv.sample_regular_mri
      title: Generate regularly sampled k-space
      python_name: napari_hubertv.datasets.samples:regular_kspace
    - id: napari-hubertv.sample_random_mri
      title: Generate randomly sampled k-space
      python_name: napari_hubertv.datasets.samples:variable_density_kspace
    - id: napari-hubertv.sample_perfusion_mri
      title: Generate the k-space of a perfusion series
      python_name: napari_hubertv.datasets.samples:perfusion_kspace
    - id: napari-hubertv.sample_low_dose_ct
      title: Generate a low-dose CT scan
      python_name: napari_hubertv.datasets.samples:low_dose_scan
    - id: napari-hubertv.sample_cone_beam_ct
      title: Generate a cone-beam CT scan
      python_name: napari_hubertv.datasets.samples:cone_beam_scan
    - id: napari-hubertv.sample_few_view_ct
      title: Generate a few-view CT sinogram
      python_name: napari_hubertv.datasets.samples:few_view_sinogram
    - id: napari-hubertv.sample_filaments
      title: Generate blurred filaments and their PSF
      python_name: napari_hubertv.datasets.samples:blurred_filaments
    - id: napari-hubertv.sample_cells
      title: Generate noisy cells
      python_name: napari_hubertv.datasets.samples:noisy_cells
    - id: napari-hubertv.sample_two_channels
      title: Generate cells in two channels
      python_name: napari_hubertv.datasets.samples:two_channels
    - id: napari-hubertv.sample_dim_cells
      title: Generate cells in low light
      python_name: napari_hubertv.datasets.samples:dim_cells
    - id: napari-hubertv.sample_calcium
      title: Generate a noisy calcium time-lapse
      python_name: napari_hubertv.datasets.samples:noisy_calcium_movie
    - id: napari-hubertv.sample_moving_cells
      title: Generate a time-lapse of moving cells
      python_name: napari_hubertv.datasets.samples:moving_cells
    - id: napari-hubertv.twin_slicer
      title: Twin slicer
      python_name: napari_hubertv.widgets.panels.twin_slicer:TwinSlicerWidget
    - id: napari-hubertv.batch
      title: Batch
      python_name: napari_hubertv.widgets.panels.batch:BatchWidget
  widgets:
    - command: napari-hubertv.denoise
      display_name: Denoise
    - command: napari-hubertv.smooth
      display_name: Smooth along axis
    - command: napari-hubertv.deconvolve
      display_name: Deconvolve
    - command: napari-hubertv.make_psf
      display_name: Make PSF
    - command: napari-hubertv.reconstruct_ct
      display_name: Reconstruct CT
    - command: napari-hubertv.reconstruct_mri
      display_name: Reconstruct MRI
    - command: napari-hubertv.reconstruct_dynamic
      display_name: Reconstruct dynamic series
    - command: napari-hubertv.inspect
      display_name: Inspect result
    - command: napari-hubertv.twin_slicer
      display_name: Twin slicer
    - command: napari-hubertv.batch
      display_name: Batch
  writers:
    - command: napari-hubertv.write_ome_tiff
      display_name: OME-TIFF with the report
      layer_types: ["image"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-hubertv.write_channels
      display_name: OME-TIFF with the report
      layer_types: ["image{2,999}"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-hubertv.write_cfl
      display_name: BART
      layer_types: ["image"]
      filename_extensions: [".cfl"]
  readers:
    - command: napari-hubertv.read_cfl
      filename_patterns: ["*.cfl", "*.hdr"]
    - command: napari-hubertv.read_hdf5
      filename_patterns: ["*.h5", "*.hdf5", "*.hdf", "*.nx", "*.nxs", "*.mrd"]
    - command: napari-hubertv.read_microscope
      filename_patterns: ["*.nd2", "*.czi", "*.lif", "*.mrc", "*.mrcs", "*.ims", "*.dv"]
    - command: napari-hubertv.read_xtekct
      filename_patterns: ["*.xtekct"]
  menus:
    napari/layers/measure:
      - command: napari-hubertv.inspect
      - command: napari-hubertv.twin_slicer
    napari/layers/transform:
      - command: napari-hubertv.reconstruct_ct
      - command: napari-hubertv.reconstruct_mri
      - command: napari-hubertv.reconstruct_dynamic
    napari/layers/filter:
      - command: napari-hubertv.denoise
      - command: napari-hubertv.smooth
      - command: napari-hubertv.deconvolve
      - command: napari-hubertv.make_psf
  sample_data:
    - key: cells
      display_name: Noisy cells (3-D)
      command: napari-hubertv.sample_cells
    - key: two_channels
      display_name: Cells in two channels (3-D)
      command: napari-hubertv.sample_two_channels
    - key: dim_cells
      display_name: Cells in low light (3-D)
      command: napari-hubertv.sample_dim_cells
    - key: calcium
      display_name: Noisy calcium time-lapse (2-D + time)
      command: napari-hubertv.sample_calcium
    - key: moving_cells
      display_name: Moving cells in low light (2-D + time)
      command: napari-hubertv.sample_moving_cells
    - key: filaments
      display_name: Blurred filaments and their PSF (3-D)
      command: napari-hubertv.sample_filaments
    - key: low_dose_ct
      display_name: Low-dose CT scan (raw counts, 3-D)
      command: napari-hubertv.sample_low_dose_ct
    - key: cone_beam_ct
      display_name: Cone-beam CT scan (raw counts, 3-D)
      command: napari-hubertv.sample_cone_beam_ct
    - key: few_view_ct
      display_name: Few-view CT sinogram (2-D)
      command: napari-hubertv.sample_few_view_ct
    - key: regular_mri
      display_name: MRI k-space, 8 coils, every other line
      command: napari-hubertv.sample_regular_mri
    - key: random_mri
      display_name: MRI k-space, 8 coils, variable density
      command: napari-hubertv.sample_random_mri
    - key: perfusion_mri
      display_name: MRI k-space of a perfusion series (2-D + time)
      command: napari-hubertv.sample_perfusion_mri
