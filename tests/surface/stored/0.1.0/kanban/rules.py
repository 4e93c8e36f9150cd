def critical_ratio(job):
    return (job.due - job.now) / job.work_left
