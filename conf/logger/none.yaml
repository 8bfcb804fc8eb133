# Nothing is logged beyond the files of the job.
name: none
