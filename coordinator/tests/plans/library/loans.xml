<loans>
<loan book="b1" days="1"><desk>south</desk></loan>
<loan book="b2" days="8"><desk>north</desk></loan>
<loan book="b5" days="15"><desk>north</desk></loan>
<loan book="b5" days="22"><desk>south</desk></loan>
<loan book="b2" days="6"><desk>north</desk></loan>
<loan book="b1" days="13"><desk>north</desk></loan>
<loan book="b2" days="20"><desk>south</desk></loan>
<loan book="b5" days="4"><desk>north</desk></loan>
<loan book="b5" days="11"><desk>north</desk></loan>
<loan book="b2" days="18"><desk>south</desk></loan>
<loan book="b1" days="2"><desk>north</desk></loan>
<loan book="b2" days="9"><desk>north</desk></loan>
<loan book="b5" days="16"><desk>south</desk></loan>
<loan book="b5" days="23"><desk>north</desk></loan>
<loan book="b2" days="7"><desk>north</desk></loan>
<loan book="b1" days="14"><desk>south</desk></loan>
<loan book="b2" days="21"><desk>north</desk></loan>
<loan book="b5" days="5"><desk>north</desk></loan>
<loan book="b5" days="12"><desk>south</desk></loan>
<loan book="b2" days="19"><desk>north</desk></loan>
<loan book="b1" days="3"><desk>north</desk></loan>
<loan book="b2" days="10"><desk>south</desk></loan>
<loan book="b5" days="17"><desk>north</desk></loan>
<loan book="b5" days="1"><desk>north</desk></loan>
</loans>
